"""Several fits as one answer: rival models of a record, or independent causes."""
