"""Annealers for the problem underneath a penalty QUBO. Their moves keep its constraints, or bend them gently."""
