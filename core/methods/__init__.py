"""The reconstruction methods, all with the interface of `model.method.Method`."""
