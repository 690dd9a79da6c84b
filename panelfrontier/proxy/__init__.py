"""Production functions whose inputs respond to productivity: Olley-Pakes, Levinsohn-Petrin and Ackerberg-Caves-Frazer.

The model is y = f(x) + w + e. The firm knows its productivity w when it chooses its free inputs, but not the noise e.
Productivity follows w = g(lagged w) + v, where g is a polynomial and v is the *innovation*.

The first stage separates e from phi, a polynomial in the proxy and some inputs. For trial coefficients b of the terms x
that phi contains, productivity is w = phi - x'b. The second stage chooses b from the innovations that this implies.

All computations use terms that are built from centred inputs. The first-order coefficients are then the mean
elasticities, whatever the units of the inputs.
"""
