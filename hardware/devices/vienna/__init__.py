"""Vienna's ECG front end and its triphasic stimulator."""
