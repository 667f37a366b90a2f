"""Messages to cases: JSON events, HL7 v2, FHIR, and the rules that put a visit in streams."""
