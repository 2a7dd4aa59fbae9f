"""Judge what a manuscript claims of its model, for all parameters and in whatever form the claim is printed."""
