"""A test that a sampler draws from the right posterior, for jvar's parts and for your own."""

from jvar.testing.joint_distribution import JointTest, joint_distribution_test

__all__ = ["JointTest", "joint_distribution_test"]
