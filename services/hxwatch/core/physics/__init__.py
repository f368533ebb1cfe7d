"""Functions on numbers and arrays, in SI with temperatures in °C."""
