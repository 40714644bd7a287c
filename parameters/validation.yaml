# The full simulation study: about two hours on two cores.
title: Validation of the methods
time_limit_minutes: 600

analyses:
  - id: validation
    notebook: method_validation
    parameters: {surveys: 500}
