from rca_shapley import plugins
from rca_shapley.testing import parametrize_with_checks


@parametrize_with_checks(plugins.names(plugins.SEARCHES) + plugins.names(plugins.ATTRIBUTORS))
def test_conformance(check):
    check()
