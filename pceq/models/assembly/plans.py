"""Which limits bear on an output, in the form that the worst case needs. No tolerance changes this."""

from itertools import product

import numpy as np
from scipy import sparse

from pceq.arrays import Array
from pceq.models.assembly.forms import Form
from pceq.models.assembly.network import Limit, Network
from pceq.models.assembly.program import matrix_of

_REMEMBERED = 512  # plans


class Plan:
    """The limits that bear on some channels: those that stand alone, and the cone program of the rest."""

    def __init__(self, owner: "Plans", columns: Array, dropped: frozenset[Limit]) -> None:
        active, queue, seen = dict[Limit, None](), columns.tolist(), set(columns.tolist())
        tied = set[int]()
        while queue:
            for limit in owner.limits_of.get(queue.pop(), ()):
                if limit not in active and limit not in dropped:
                    active[limit] = None
                    if limit.rows is not None:
                        more = {
                            *limit.rows.columns.tolist(),
                            *limit.owned.tolist(),
                            *limit.radius.columns.tolist(),
                        }
                        tied |= more
                        queue += more - seen
                        seen |= more
        joined = [limit for limit in active if not tied.isdisjoint(limit.owned.tolist())]
        self.alone = [limit for limit in active if tied.isdisjoint(limit.owned.tolist())]
        width = owner.network.count
        #: (limits, 3): their channels, padded with one beyond the last.
        self.members = np.full((len(self.alone), 3), width)
        for row, limit in enumerate(self.alone):
            self.members[row, : len(limit.owned)] = limit.owned
        self.pointed = np.array([limit.norm == 1 for limit in self.alone], dtype=bool)
        self.radii = matrix_of([limit.radius for limit in self.alone], width)
        self.radius_slopes = self.radii @ owner.alias
        self.unknowns = np.zeros(0, dtype=int)
        self.floats = frozenset(limit for limit in joined if limit.play and limit.rows is not None)
        if joined:
            self._join(owner, joined)

    def _join(self, owner: "Plans", joined: list[Limit]) -> None:
        pairs = []
        for limit in joined:
            rows = Form.of(limit.owned) if limit.rows is None else limit.rows
            if limit.norm == 1:
                pairs += [(limit, np.array([1, *s]) @ rows) for s in product((1, -1), repeat=len(rows) - 1)]
            else:
                pairs.append((limit, rows))
        width, depth = owner.network.count, max(len(rows) for _, rows in pairs)
        layers = [[limit.radius for limit, _ in pairs]]
        layers += [[rows[a] if a < len(rows) else Form.zeros(1) for _, rows in pairs] for a in range(depth)]
        self.cones = matrix_of([form for layer in layers for form in layer], width)
        self.discs = np.array([limit.play and limit.rows is None for limit, _ in pairs])
        slopes = self.cones @ owner.alias
        self.cone_slopes = slopes[: len(pairs)]
        self.sizes = np.intersect1d(slopes.indices, owner.sizes)
        self.unknowns = np.union1d(np.concatenate([limit.owned for limit in joined]), self.sizes)
        self.slopes, self.depth = slopes[:, self.unknowns], depth + 1


class Plans:
    """Keeps what does not depend on the tolerances, so that it is cheap to ask again."""

    def __init__(self, network: Network) -> None:
        self.network, self.limits_of = network, dict[int, list[Limit]]()
        for limit in network.limits:
            for column in limit.owned.tolist():
                self.limits_of.setdefault(column, []).append(limit)
        self.sizes = np.array([network.parameters[name] for name in network.sizes], dtype=int)
        # Within its band a size and its clipped copy are one.
        target = np.arange(network.count)
        for name, band in network.bands.items():
            target[band.columns[2]] = network.parameters[name]
        self.alias = sparse.csr_array((np.ones(len(target)), target, np.arange(len(target) + 1)))
        self._plans: dict[tuple[bytes, frozenset[Limit]], Plan] = {}

    def plan(self, columns: Array, dropped: frozenset[Limit] = frozenset()) -> Plan:
        if (key := (columns.tobytes(), dropped)) not in self._plans:
            if len(self._plans) >= _REMEMBERED:
                self._plans.clear()
            self._plans[key] = Plan(self, columns, dropped)
        return self._plans[key]
