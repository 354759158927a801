"""Tables in and out. No table library is imported until a caller has brought one, or wants one."""
