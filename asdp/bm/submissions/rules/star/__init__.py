"""Section 5 of the validation rules: the VR rules of EDT*. Its VX rules are in the schema."""
