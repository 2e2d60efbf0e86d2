"""Building a simulation from a scenario. All bad input is found here, before anything runs."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from agentsim import _algorithms
from agentsim._algorithms import Agent, Shared
from agentsim._errors import InputError
from agentsim._problems import Instance, Problem
from agentsim._readers import Reading, check_limit, read_values
from agentsim._runtime import Node, wire_size
from agentsim._scenario import plugins
from agentsim._scenario.data import LoadedData, load_data
from agentsim._scenario.network import NetworkSection
from agentsim._scenario.problem import build_problem
from agentsim._scenario.schema import Scenario, files, validate
from agentsim._scenario.section import stream
from agentsim._scenario.source import Source
from agentsim._scenario.topology import load_topology
from agentsim._scenario.tuning import check_fit, tune
from agentsim._scenario.wiring import build_network
from agentsim._topology import generators
from agentsim._types import Array

Algorithm = Callable[..., Awaitable[None]]


@dataclass(frozen=True)
class Objects:
    """What a Python caller passes in place of parts of the scenario."""

    graph: Any = None
    data: Any = None
    problem: Problem | None = None
    values: Any = None
    algorithm: Algorithm | None = None

    def names(self) -> list[str]:
        return [name for name, value in vars(self).items() if value is not None]


class Simulation:
    """Everything that one run needs. It holds random streams and warm starts, so it runs once."""

    def __init__(self, source: Source, objects: Objects = Objects()) -> None:
        if "study" in source.table:
            raise InputError(f"{source.where or 'This'} is a study. Run it with `agentsim study`.")
        self.source, self.objects = source, objects
        self.readings: list[Reading] = []
        self.data: LoadedData | None = None
        self.instance: Instance | None = None
        scenario = self.scenario = validate(Scenario, source.table, source.folder, source.where)
        self.notices = [f"{name} has no effect in this scenario" for name in scenario.unused()]
        self.inputs: list[tuple[str, Path]] = []  # the files that the run depends on, with their keys
        try:
            self._build(scenario)
        except InputError as error:
            raise InputError(f"{source.where}: {error}" if source.where else str(error)) from error.__cause__
        read = {reading.path for reading in self.readings}
        self.inputs += [(key, path) for key, path in files(scenario) if path in read]
        self.notices += [notice for reading in self.readings for notice in reading.notices]

    def _build(self, scenario: Scenario) -> None:
        loaded = load_topology(scenario.topology, scenario.seed, self.objects.graph)
        self.topology, self.diameter_bound = loaded.topology, loaded.diameter_bound
        self.readings += loaded.readings
        self.notices += loaded.notices
        algorithm, network = scenario.algorithm.with_defaults(), scenario.network
        self._check_objects()
        if algorithm.kind == "average":
            self.start = self._load_values()
            dimension = self.start.shape[1]
        else:
            self.instance = Instance(self._load_problem(), self.topology.labels)
            dimension = self.instance.dimension
            self.start = np.zeros((len(self.topology.labels), dimension))
            check_fit(algorithm, self.instance)
            algorithm = tune(
                scenario, self.instance, self.data.data if self.data else None, self.topology, self.notices
            )
        size = wire_size(dimension * (2 if algorithm.kind == "sonata" else 1) + 5)
        self.network = build_network(network, self.topology, scenario.seed, size, self.readings)
        waits = {name: getattr(self.network, name) for name in ("resend_after", "resend_cap")}
        self.scenario = self.scenario.model_copy(
            update={"algorithm": algorithm, "network": network.model_copy(update=waits)}
        )
        if algorithm.kind == "dca":
            assert self.instance
            if network.model_fields_set:
                self.notices.append("network has no effect on dca, which sends nothing")
            self.instance, self.topology, self.diameter_bound = self.instance.pooled(), generators.path(1), 1
            self.start = self.start[:1]
            self.network = build_network(NetworkSection(), self.topology, scenario.seed, size, [])
        assert algorithm.eta
        self.shared = Shared(
            len(self.topology.labels),
            dimension,
            1 if algorithm.kind == "average" else algorithm.iterations,
            self.diameter_bound,
            algorithm.eta.schedule(),
            algorithm.max_rounds,
            scenario.seed,
        )
        self._algorithm, self._options = self._load_algorithm()

    def program(self, node: Node) -> Awaitable[None]:
        """What one agent runs."""
        i, instance = node.index, self.instance
        if not instance:
            return self._algorithm(Agent(node, self.shared, None, None), self.start[i])
        return self._algorithm(Agent(node, self.shared, instance.f[i], instance.g[i]), **self._options)

    def _check_objects(self) -> None:
        """An object that went unused would pass off another experiment as the caller's."""
        averages = self.scenario.algorithm.kind == "average"
        used = {"values": averages, "problem": not averages, "data": self.scenario.applies("data")}
        if unused := [name for name in self.objects.names() if not used.get(name, True)]:
            raise InputError(f"{unused[0]} would go unused by this algorithm.kind and problem.kind.")
        data = self.objects.data
        if data is not None and not (isinstance(data, tuple | list) and len(data) == 2):
            raise InputError("data: expected a pair (A, b).")

    def _load_values(self) -> Array:
        section, agents = self.scenario.algorithm, len(self.topology.labels)
        if self.objects.values is not None:
            where = "values"
            try:
                values = np.array(self.objects.values, dtype=float)
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"values: expected an array of numbers with a row per agent: {error}"
                ) from None
        elif section.values:
            where = str(section.values)
            values, reading = read_values(section.values)
            self.readings.append(reading)
        else:
            check_limit("algorithm.dimension", agents * section.dimension, "cells")
            return stream(self.scenario.seed, "data").standard_normal((agents, section.dimension))
        if values.ndim not in (1, 2) or len(values) != agents or not values.size:
            raise InputError(
                f"{where}: the shape is {values.shape}, but the {agents} agents need a row each."
            )
        if not np.isfinite(values).all():
            raise InputError(f"{where}: row {np.argwhere(~np.isfinite(values))[0, 0]} is not finite.")
        return values.reshape(agents, -1)

    def _load_problem(self) -> Problem:
        scenario, agents = self.scenario, len(self.topology.labels)
        section = scenario.problem
        if self.objects.problem is not None or ":" in section.kind:
            found = self.objects.problem or self._find(section.kind, "problem.kind")
            return plugins.make_problem(found, agents, stream(scenario.seed, "problem"), "problem")
        if section.needs_data:
            self.data = load_data(
                scenario.data, agents, scenario.seed, classify=section.classify, arrays=self.objects.data
            )
            self.readings += self.data.readings
            self.notices += self.data.notices
        return build_problem(section, self.data.data if self.data else None, agents)

    def _load_algorithm(self) -> tuple[Algorithm, dict[str, Any]]:
        section = self.scenario.algorithm
        if ":" in section.kind:
            function = self.objects.algorithm or self._find(section.kind, "algorithm.kind")
            return plugins.check_algorithm(
                function, section.options or {}, section.kind
            ), section.options or {}
        names = ("mu", "alpha", "step", "q", "start", "rounds", "warm_start")
        options = {name: getattr(section, name) for name in names if section.applies(name)}
        return getattr(_algorithms, section.kind.replace("-", "_")), options

    def _find(self, name: str, key: str) -> Any:
        folder = (self.source.folder / self.scenario.import_path).resolve()
        self.scenario = self.scenario.model_copy(update={"import_path": str(folder)})
        found = plugins.find(name, folder, key)
        if file := plugins.module_file(name):
            self.inputs.append((key, file))
        return found
