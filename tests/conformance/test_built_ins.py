from rca_shapley import registry
from rca_shapley.testing import parametrize_with_checks


@parametrize_with_checks(registry.names(registry.SEARCHES) + registry.names(registry.ATTRIBUTORS))
def test_conformance(check):
    check()
