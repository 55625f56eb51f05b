"""Reading back the constraints that were squared into a QUBO, from its matrix alone.

A penalty P (w . x - C)² puts 2 P w_i w_j on each pair, and gives each variable the gain P w_i (2 C - w_i). Here a
*coupling* is what a pair costs, so a penalty's are positive where its weights are. A reading only proposes sets.
"""
