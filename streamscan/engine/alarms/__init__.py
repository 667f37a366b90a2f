"""Stage 5: is a cluster rare (`calibration`), is it new (`tracking`) or over (`course`), and who is woken (`paging`)?

A *cluster* is a scan's result. An *outbreak* is clusters followed over time and across monitors. An *alarm* is a
message about one.
"""
