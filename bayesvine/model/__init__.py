"""The specification, the priors, and `JointModel` with the interfaces of its parts."""
