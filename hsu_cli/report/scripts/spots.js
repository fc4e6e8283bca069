// Labelling the proposed spots. Of the other scripts it uses `element`, `shellQuote` and `resultFolder`.
