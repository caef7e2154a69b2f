"""A sweep says each notice once."""

from accel.cli.sweep_notices import joined

PLACES = ["1 bar", "2 bar", "3 bar", "4 bar"]


def test_notices_that_differ_in_one_number_are_joined_as_a_range():
    said = 'In "section 0", the number is {}. Above about 52, vortices set in.'
    notices = [[], *([said.format(number)] for number in ("1,230", "98.5", "2e+04"))]
    assert joined(notices, PLACES) == [f"At 2 bar, 3 bar, 4 bar: {said.format('98.5 to 2e+04')}"]


def test_names_and_pairs_of_numbers_are_not_joined():
    for said in 'In "section {0}" it is slow.', "It is worst near ({0}, {0}).":
        notices = [["It flows.", said.format(number)] for number in range(4)]
        expected = [f"At {place}: {said.format(number)}" for number, place in enumerate(PLACES)]
        assert joined(notices, PLACES) == ["It flows.", *expected]
