"""From scenes on any dates to a regular, cloud-free series."""
