"""The columns that are added to the rows that are written."""

#: They all start with this.
OWN_PREFIX = "submax_"
LABEL = "submax_label"
VERSION = "submax_format"
AVOIDED = "submax_avoided"
#: Those that an earlier run may have added to a record.
OWN_FIELDS = (LABEL, VERSION, "submax_gain", "submax_size", "submax_pick", "submax_distance", AVOIDED)
#: A column that carries each row's JSON record, as text, from the reader to the writer. It is never written.
RECORD = "submax_record"
