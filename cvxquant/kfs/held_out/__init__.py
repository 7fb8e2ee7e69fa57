"""Exact estimates of rows from fits that leave them out, without refitting.

The optimum is piecewise linear in any one row's dual value. So taking a row out, or bringing it in,
is a *homotopy*: that value is driven to its new place, and the optimum is followed along the way.

    _leave_one_out  each row from all the others
    _one_step       each row from the earlier knots
    _homotopy       the pieces of the path, and the changes of side between them
    _path           the homotopy's state: the rows that it tracks, and their effects on the rest
    _influence      the optimum's linear responses, and a tree of bounds on them
    _responses      the Green's function from which those come
"""
