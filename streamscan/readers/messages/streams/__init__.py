"""The rules that sort visits into streams, such as syndromes."""
