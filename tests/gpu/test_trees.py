"""On the same zeros, the device gives the CPU's triangles and tree, or says that it cannot."""

import multiprocessing

import numpy as np
import pytest

from gwtopo.cuda.programs import Outcome
from gwtopo.cuda.trees import DeviceTopology
from tests.gpu.planes import (
    CAPACITY,
    GUARDS,
    NO_GUARDS,
    STEP,
    cpu_trees,
    degenerate_planes,
    device_trees,
    device_triangles,
    is_same_tree,
    ordinary_planes,
    scattered,
)

either_fence = pytest.mark.parametrize("guards", [NO_GUARDS, GUARDS], ids=["open", "fenced"])


def verdicts(cupy, planes, guards):
    """For each plane: "same", "wrong", or its outcome."""
    pairs = zip(device_trees(cupy, planes, guards), cpu_trees(planes, guards), strict=True)
    return [
        found if isinstance(found, Outcome) else "same" if is_same_tree(found, ours) else "wrong"
        for found, ours in pairs
    ]


@either_fence
def test_ordinary_planes_are_decided_and_equal_the_cpus(either_order, guards):
    planes = ordinary_planes(guards)
    assert verdicts(either_order, planes, guards) == ["same"] * len(planes)


@either_fence
def test_degenerate_planes_equal_the_cpus_or_are_left_to_it(either_order, guards):
    found = verdicts(either_order, degenerate_planes(), guards)
    assert set(found) == {"same", Outcome.UNDECIDED}
    assert found[:3] == [Outcome.UNDECIDED] * 3  # cocircular points have many triangulations


@either_fence
def test_the_triangulation_alone_is_exact(either_order, guards):
    """Most planes that it must give up have ties too, which would hide a wrong decision."""
    planes = degenerate_planes()
    pairs = zip(
        device_triangles(either_order, planes, guards), cpu_trees(planes, guards), strict=True
    )
    is_same = [found == set(ours) for found, ours in pairs if found is not Outcome.UNDECIDED]
    assert all(is_same)
    assert 30 < len(is_same) < len(planes) - 3


@either_fence
def test_a_plane_with_a_point_too_many_is_left_to_the_cpu(either_order, guards):
    rng = np.random.default_rng(3)
    planes = [scattered(rng, CAPACITY - len(guards) + extra) for extra in (1, 0, 150, -9)]
    assert verdicts(either_order, planes, guards) == [Outcome.TOO_LARGE, "same"] * 2


def test_the_diagram_is_gudhis(cupy):
    pytest.importorskip("gudhi")  # a GPU machine may lack it
    from tests.references import gudhi_diagram

    plane = scattered(np.random.default_rng(4), 150).astype(np.float32)
    (tree,) = device_trees(cupy, [plane], NO_GUARDS)
    pairs = [node[1:] for node in tree.values() if node.death > node.birth * (1 + 1e-12)]
    expected = gudhi_diagram(plane.astype(float) * STEP, 1)
    np.testing.assert_allclose(sorted(pairs), sorted(map(tuple, expected)), rtol=1e-9)


FAULTS = {
    "a close call is decided": ("predicates.cu", "<= IN_CIRCLE_ERROR * permanent", "< 0.0"),
    "a point on the hull": ("delaunay.cu", "is_between(start, end, p) ?", "false ?"),
    "the order of the rim": (
        "delaunay.cu",
        "side = 2; side >= 0; --side",
        "side = 0; side < 3; ++side",
    ),
    "ties between edges": ("tree.cu", "return block_sum(ties) == 0;", "return true;"),
    "an obtuse neighbour": (
        "tree.cu",
        "is_gabriel && !plane.faces_obtuse_angle(other, side)",
        "is_gabriel",
    ),
    "the elder rule": ("tree.cu", "death[one] > death[other]", "death[one] < death[other]"),
    "the limit on points": ("delaunay.cu", "count > MOST_POINTS)", "count > MOST_POINTS + 1)"),
    "a barrier after the insertion": (
        "delaunay.cu",
        "__syncthreads();\n    const int wr",
        "const int wr",
    ),
    "a barrier after the numbering": (
        "delaunay.cu",
        ": outside;\n    __syncthreads();",
        ": outside;",
    ),
    "a barrier after the list of edges": (
        "tree.cu",
        "__syncthreads();\n    return count;",
        "return count;",
    ),
    "a barrier after the sort": ("tree.cu", "__syncthreads();\n    int ties", "int ties"),
}


def run_the_tests(standin):
    for standin.device.backwards in (False, True):
        for guards in (NO_GUARDS, GUARDS):
            test_ordinary_planes_are_decided_and_equal_the_cpus(standin, guards)
            test_degenerate_planes_equal_the_cpus_or_are_left_to_it(standin, guards)
            test_the_triangulation_alone_is_exact(standin, guards)
            test_a_plane_with_a_point_too_many_is_left_to_the_cpu(standin, guards)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("fault", [None, *FAULTS])
def test_planted_faults_make_these_tests_fail(standin, plant, fault):
    """They run in a child, since a kernel that reads garbage may crash or never end."""
    if fault:
        plant(*FAULTS[fault])
    DeviceTopology(standin, CAPACITY).program._module.get_function("triangulate")  # it compiles
    cpu_trees(degenerate_planes(), GUARDS)  # and so does the CPU's
    child = multiprocessing.get_context("fork").Process(target=run_the_tests, args=[standin])
    child.start()
    child.join(120)
    child.kill()
    child.join()
    assert (child.exitcode != 0) == bool(fault)
