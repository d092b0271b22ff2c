"""Work lists: the babies to be screened, from a CSV or xlsx file as people really save it."""
