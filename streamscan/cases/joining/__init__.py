"""Makes one visit of the several HL7 messages or FHIR resources that tell of it."""
