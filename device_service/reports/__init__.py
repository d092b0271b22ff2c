"""What leaves the device: PDF reports, FHIR, HL7, CSV and raw recordings."""
