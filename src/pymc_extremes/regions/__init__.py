"""One model of a network of gauges, solved by linear algebra on each site's likelihood."""
