"""Networks, parametrisations, losses and the saved model, in plain torch."""
