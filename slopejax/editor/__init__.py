"""`slopejax edit`: a problem file in the browser. It holds no mechanics of its own."""
