"""IEEE C37.118 synchrophasor streams (2005 and 2011), live and from captures."""
