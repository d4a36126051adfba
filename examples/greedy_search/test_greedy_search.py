from rca_shapley.testing import parametrize_with_checks


@parametrize_with_checks(["greedy"])
def test_conformance(check):
    check()
