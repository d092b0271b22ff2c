"""What the command line and the API share: the data folder, the station and the programme."""
