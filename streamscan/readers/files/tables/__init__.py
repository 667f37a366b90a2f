"""Tables however they were saved or published, and the cases in them."""
