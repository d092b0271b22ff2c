"""The admissions feed: HL7 v2 ADT messages over MLLP, which bring babies in without typing."""
