"""Old class names, kept so that pickles from release 0.1 load. Nothing else imports them."""
