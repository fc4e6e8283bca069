"""GradPAPA as Ding, Fu and Zhao publish it. Numbers in parentheses are its equations."""
