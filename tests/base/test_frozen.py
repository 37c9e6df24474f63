from dataclasses import field, replace

from fairtwin._base.frozen import frozen, frozen_value


@frozen_value
class Point:
    x: int
    y: int = 0
    note: str = field(default="", compare=False, repr=False)


@frozen_value
class Other(Point):
    pass


def test_values_are_equal_by_their_class_and_compared_fields():
    assert len({Point(1), Point(1, 0, "a"), replace(Point(1, 2), y=0)}) == 1
    assert Point(1) not in (Point(1, 2), Other(1), (1, 0))
    assert repr(Other(1, note="a")) == "Other(x=1, y=0)"


def test_other_instances_equal_only_themselves():
    @frozen
    class Box:
        size: int

    box = Box(1)
    assert len({box, box, replace(box)}) == 2
