"""The Newton system, which is a network of resistors, solved node by node in order of time.

``band[node, reach]`` is the weight to the node ``reach`` places later, and ``band[node, 0]``
that to the ground. Factorising leaves each as its share of the node's total.
"""

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle._mehrotra import DIFFERENCE, FLOW, RHS, WEIGHT
from oracle._network.graph import INVERSE_PIVOT, POTENTIAL_STEP, SCRATCH, SUPPLY, Graph, set_differences


@kernel.inline
def _star_to_mesh(band: Floats, inverse_pivot: Floats, count: int, width: int) -> None:
    for node in range(count):
        total = band[node, 0]
        for reach in range(width, 0, -1):
            total += band[node, reach]
        inverse_pivot[node] = own = 1.0 / total if total > 0.0 else 0.0
        ground = band[node, 0]
        for near in range(1, width + 1):
            share = band[node, near] * own
            band[node, near] = share
            band[node + near, 0] += share * ground
            for beyond in range(1, width + 1 - near):
                band[node + near, beyond] += share * band[node, near + beyond]
        band[node, 0] = ground * own if total > 0.0 else 1.0


@kernel.fma
def factorise(graph: Graph) -> None:
    """The star-mesh transform only adds, multiplies and divides positive numbers, so it stays
    accurate however far apart the weights drift."""
    band, count, width = graph.band, graph.node_count, graph.width
    weight, inverse_pivot = graph.arcs[WEIGHT], graph.nodes[INVERSE_PIVOT]
    cells = band.flat
    for cell in range(band.size):
        cells[cell] = 0.0
    cpus, radios = weight[count:], weight[2 * count :]
    for node in range(count):
        band[node, 0], band[node, width] = cpus[node], weight[node]
    for radio in range(len(radios)):
        band[graph.senders[radio], graph.receivers[radio] - graph.senders[radio]] = radios[radio]
    # A constant width lets the compiler unroll the short loops of the commonest sizes.
    if width == 2:
        _star_to_mesh(band, inverse_pivot, count, 2)
    elif width == 4:
        _star_to_mesh(band, inverse_pivot, count, 4)
    elif width == 6:
        _star_to_mesh(band, inverse_pivot, count, 6)
    else:
        _star_to_mesh(band, inverse_pivot, count, width)


@kernel.inline
def _substitute(graph: Graph, width: int) -> None:
    band, count, nodes = graph.band, graph.node_count, graph.nodes
    excess, step, inverse_pivot = nodes[SCRATCH], nodes[POTENTIAL_STEP], nodes[INVERSE_PIVOT]
    for node in range(count):
        bits = excess[node]
        for reach in range(1, width + 1):
            excess[node + reach] += band[node, reach] * bits
    for node in range(count - 1, -1, -1):
        total = excess[node] * inverse_pivot[node]
        for reach in range(width, 0, -1):
            total += band[node, reach] * step[node + reach]
        step[node] = total


@kernel.fma
def _set_exact_differences(graph: Graph) -> None:
    """Each potential step is a weighted mean of later ones. Taking their differences from those
    weights, not by subtraction, keeps the flow exact on arcs of huge weight."""
    band, falls, nodes, count, width = graph.band, graph.falls, graph.nodes, graph.node_count, graph.width
    difference = graph.arcs[DIFFERENCE]
    for node in range(count - 1, -1, -1):
        own = nodes[SCRATCH, node] * nodes[INVERSE_PIVOT, node]
        for reach in range(1, width + 1):
            falls[node, reach] = own - band[node, 0] * nodes[POTENTIAL_STEP, node + reach]
        for near in range(1, width):
            for far in range(near + 1, width + 1):
                between = falls[node + near, far - near]
                falls[node, far] += band[node, near] * between
                falls[node, near] -= band[node, far] * between
        difference[node] = falls[node, width]
    for radio, sender in enumerate(graph.senders):
        difference[2 * count + radio] = falls[sender, graph.receivers[radio] - sender]


@kernel.fma
def solve_newton_system(graph: Graph, exact: bool) -> None:
    """Find the potential steps, and their differences, under which the rhsed flows conserve bits."""
    count, width, excess = graph.node_count, graph.width, graph.nodes[SCRATCH]
    flow, rhs, supply = graph.arcs[FLOW], graph.arcs[RHS], graph.nodes[SUPPLY]
    cpu_flow, cpu_rhs, later = flow[count:], rhs[count:], excess[width:]
    for node in range(count):
        excess[node] = supply[node] - (flow[node] + rhs[node]) - (cpu_flow[node] + cpu_rhs[node])
    for node in range(count - width):
        later[node] += flow[node] + rhs[node]
    for node in range(count - width, count):
        later[node] = 0.0
    radio_flow, radio_rhs = flow[2 * count :], rhs[2 * count :]
    for radio in range(len(radio_flow)):
        bits = radio_flow[radio] + radio_rhs[radio]
        excess[graph.senders[radio]] -= bits
        excess[graph.receivers[radio]] += bits
    if width == 2:
        _substitute(graph, 2)
    elif width == 4:
        _substitute(graph, 4)
    elif width == 6:
        _substitute(graph, 6)
    else:
        _substitute(graph, width)
    set_differences(graph, graph.nodes[POTENTIAL_STEP])
    if exact:
        _set_exact_differences(graph)
