"""A user's functions, in a form that travels to workers."""


class UserCode:
    pass
