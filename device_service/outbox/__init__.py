"""Sends results to the site's FHIR server or HL7 listener whenever the network allows."""
