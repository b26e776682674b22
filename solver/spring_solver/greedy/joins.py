"""Where traffic waits, so that greedy's work grows with a template's size and not with its ways.

Greedy carries each share of traffic to the end of the template, and tries each branch of an
Ingress that far. Twenty two-way stages in a row would make that billions of steps.
"""

import networkx as nx

from spring_solver.model import Role, Template

_FEW_WAYS = 16  # Up to here nothing waits, as looking all the way ahead chooses better.


def waiting_components(template: Template) -> dict[str, list[str]]:
    """The joins and Ingresses at which traffic waits until all of it has come, upstream first.

    They are listed under each component that dominates them, which means that all traffic from the
    source to them passes it. The source has them all.
    """
    ways, stops = dict.fromkeys(template.component, 0), []
    for component in template.upstream_first:
        name, arcs = component.name, template.arcs_from[component.name]
        has_choice = component.role == Role.INGRESS and len(arcs) > 1
        for arc in arcs:  # A branch is taken twice: on trial, and when it is chosen.
            ways[arc.head] += max(1, ways[name]) * (1 + has_choice)
        if has_choice or (arcs and sum(arc.head == name for arc in template.arcs) > 1):
            stops.append(name)
    source, waiting = template.source.name, {name: list[str]() for name in ways}
    if max(ways.values()) > _FEW_WAYS:
        dominators = nx.immediate_dominators(template.graph, source)
        for stop in stops:
            name = stop
            while name != source:
                name = dominators.get(name, source)
                waiting[name].append(stop)
    return waiting
