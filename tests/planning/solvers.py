"""Stand-ins for `solve` that give the answers of a slow machine, without depending on time."""

import os
import signal
from dataclasses import replace
from pathlib import Path

import spring_solver as solver
from spring_solver import solve
from spring_solver.internals import shortage


def cutting_short(monkeypatch, sources_per_solve):
    """Each solve gets to only so many of the sources that are not served yet."""

    def slow_solve(problem, *arguments, **options):
        left, services, late = sources_per_solve, [], {}
        for service in problem.services:
            served = service.previous.entering if service.previous else {}
            waiting = [] if service.settled else sorted(shortage(service.sources, served))
            late[service.name], left = waiting[left:], max(0, left - len(waiting))
            reached = {n: r for n, r in service.sources.items() if n not in late[service.name]}
            services.append(replace(service, sources=reached))
        solution = solve(replace(problem, services=services), *arguments, **options)
        shortfalls = {
            s.name: [*solution.shortfalls[s.name], *(_too_late(s, n) for n in late[s.name])]
            for s in problem.services
        }
        proof = {"optimal": False, "bound": None} if any(late.values()) else {}
        return replace(solution, shortfalls=shortfalls, **proof)

    monkeypatch.setattr(solver, "solve", slow_solve)


def proving_only(monkeypatch, gap):
    """Each solve that searches ends with this gap."""

    def weak_solve(problem, *arguments, **options):
        solution = solve(problem, *arguments, **options)
        if all(service.settled for service in problem.services):
            return solution
        return replace(solution, optimal=False, bound=(1 - gap) * solution.objective[0])

    monkeypatch.setattr(solver, "solve", weak_solve)


def missing_partial_savings(monkeypatch):
    """Like greedy at times, it finds the plan without changes and the best, and none between."""

    def coarse_solve(problem, *arguments, **options):
        services = [replace(s, max_churn=None) if s.max_churn else s for s in problem.services]
        return solve(replace(problem, services=services), *arguments, **options)

    monkeypatch.setattr(solver, "solve", coarse_solve)


def breaking_on(monkeypatch, folder):
    """Its process dies on a service named `crashes`. On one named `hangs`, it notes its process id
    in the folder and never answers."""

    def broken_solve(problem, *arguments, **options):
        names = {service.name.split("/")[1] for service in problem.services}
        if "crashes" in names:
            os.kill(os.getpid(), signal.SIGKILL)
        if "hangs" in names:
            Path(folder, f"{os.getpid()}.hung").touch()
            signal.pause()
        return solve(problem, *arguments, **options)

    monkeypatch.setattr(solver, "solve", broken_solve)


def recording(monkeypatch):
    """Returns a list that gets the names of the services that each solve has to plan."""
    solves = []

    def recorded_solve(problem, *arguments, **options):
        solves.append({s.name.split("/")[1] for s in problem.services if not s.settled})
        return solve(problem, *arguments, **options)

    monkeypatch.setattr(solver, "solve", recorded_solve)
    return solves


def _too_late(service, node):
    return solver.Shortfall(node, service.sources[node], "users", solver.Limit.TIME, "out of time")
