def invasion_number(m,a): return None
