"""The paper's heuristic (section V), made to keep the rules.

`draft` books one service's instances and paths, `offers` prices the next step, `embedding` pushes
traffic down the template, `joins` says where it waits, and `schedule` orders the services.
"""
