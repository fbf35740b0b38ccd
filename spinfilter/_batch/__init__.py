"""The batch fit and the filters, each from one start. They know no particular sensor."""
