"""`mcstudy summarise`: tables from the replicates of another tool."""
