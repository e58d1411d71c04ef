"""A loop that is running now: watching it, operating it, testing its plant and tuning it.

samples     rows of r, y, u and the terms, and a history of them in bounded memory
facts       what a loop is, and how it is doing
reports     the board's answers, from frames to rows
details     what a loop says of its profile, its moves, its store and its neighbours
live        the client for any served loop
served      a loop on a rig, whose main.py calls `loop.serve()`
simulated   a scenario's plant here, with its controller on a board
stand_in    an emulated rig, for trying all this with no hardware
step_test   the test, and its log
chart       the test as it goes, in the terminal
station     the thread that keeps a loop polled, whatever its watchers do
guide       from a test to a fit, new gains and files
panel       what the page can ask for
server      the page's web server; the page itself is in page/
"""
