"""Reading the points that a user gives to a run: the evaluated `known=`, and `initial=`."""
