T = {}


def P(name, default):
    return T.get(name, default)
