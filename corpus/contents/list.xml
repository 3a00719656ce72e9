<?xml version='1.0'?>
<list>
  <item id='1'>a &amp; b</item>
</list>
