"""The operator codes of the `.nl` format, from Gay's "Writing .nl Files" and AMPL's library."""

UNARY = {
    13: "floor", 14: "ceil", 15: "abs", 16: "neg", 34: "not", 37: "tanh", 38: "tan", 39: "sqrt",
    40: "sinh", 41: "sin", 42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh",
    49: "atan", 50: "asinh", 51: "asin", 52: "acosh", 53: "acos", 79: "logistic",
}  # fmt: skip
BINARY = {
    0: "add", 1: "sub", 2: "mul", 3: "div", 4: "mod", 5: "pow", 6: "less", 20: "or", 21: "and",
    22: "<", 23: "<=", 24: "==", 28: ">=", 29: ">", 30: "!=", 48: "atan2", 80: "signpow",
}  # fmt: skip
# The line after one of these gives the number of its arguments.
LISTS = {11: "min", 12: "max", 54: "sum"}
IF = 35

CODES = {name: code for table in (UNARY, BINARY, LISTS) for code, name in table.items()}

# What users call the operators that are not read, for the message that refuses them.
UNSUPPORTED = {
    55: "div", 56: "precision", 57: "round", 58: "trunc", 59: "count", 60: "numberof",
    61: "numberof", 62: "atleast", 63: "atmost", 64: "a piecewise-linear term",
    65: "a symbolic if", 66: "exactly", 70: "forall", 71: "exists", 72: "==>", 73: "<==>",
    74: "alldiff",
}  # fmt: skip
