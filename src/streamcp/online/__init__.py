"""What runs as a stream goes by: the checkpoint fit, the scan and the running statistic."""
