from symq.numeric.graphs import closed_classes, reached, routes_from

GRAPH = [[1, 1, 2], [3], [3], [4, 4], [3], [5]]


def test_shortest_routes():
    assert routes_from(GRAPH, [0], avoiding=[1]) == {0: (0,), 2: (0, 2), 3: (0, 2, 3), 4: (0, 2, 3, 4)}
    assert routes_from(GRAPH, [5, 4]) == {5: (5,), 4: (4,), 3: (4, 3)}
    assert routes_from(GRAPH, []) == {}
    assert reached(GRAPH, [1]) == {1, 3, 4}


def test_closed_classes_with_repeated_edges():
    assert closed_classes(GRAPH) == [[3, 4], [5]]
