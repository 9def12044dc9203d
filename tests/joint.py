import numpy as np

from jvar.testing import joint_distribution_test


def run_joint_test(model, **options):
    result = joint_distribution_test(model, **options)
    print(result)
    # A planted error must show in the statistics, and not by an overflow.
    assert np.isfinite(result.scores).all()
    return result
