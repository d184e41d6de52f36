"""What a numerical rule needs to know of an expression: its delays, where it is singular, and how large it is.

`normal_form` brings every exponential into the open. `far` then encloses the expression for all large s at once,
`boxes` encloses it on rectangles, and `survey` joins the two into the `Region` that a rule may rely on.
"""
