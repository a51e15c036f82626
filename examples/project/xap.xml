<?xml version="1.0" encoding="UTF-8"?>
<ApplicationProcess xmlns="http://ethernet-powerlink.org/POWERLINK/PI">
	<ProcessImage type="output" size="13">
		<Channel Name="CN3.Oven.DoorClosed" dataType="BITSTRING" dataSize="1" PIOffset="0x0000" BitOffset="0x00"/>
		<Channel Name="CN3.Oven.FanRunning" dataType="BITSTRING" dataSize="1" PIOffset="0x0000" BitOffset="0x03"/>
		<Channel Name="CN3.Oven.Temperature" dataType="Integer16" dataSize="16" PIOffset="0x0002"/>
		<Channel Name="CN3.Oven.Batch" dataType="Unsigned32" dataSize="32" PIOffset="0x0004"/>
		<Channel Name="CN3.Oven.Flow" dataType="Real32" dataSize="32" PIOffset="0x0008"/>
		<Channel Name="CN7.Panel.Keys" dataType="Unsigned8" dataSize="8" PIOffset="0x000C"/>
	</ProcessImage>
	<ProcessImage type="input" size="13">
		<Channel Name="CN3.Oven.Heater" dataType="BITSTRING" dataSize="1" PIOffset="0x0000" BitOffset="0x00"/>
		<Channel Name="CN3.Oven.Fan" dataType="BITSTRING" dataSize="1" PIOffset="0x0000" BitOffset="0x03"/>
		<Channel Name="CN3.Oven.Setpoint" dataType="Integer16" dataSize="16" PIOffset="0x0002"/>
		<Channel Name="CN3.Oven.NextBatch" dataType="Unsigned32" dataSize="32" PIOffset="0x0004"/>
		<Channel Name="CN3.Oven.FlowDemand" dataType="Real32" dataSize="32" PIOffset="0x0008"/>
		<Channel Name="CN7.Panel.Lamps" dataType="Unsigned8" dataSize="8" PIOffset="0x000C"/>
	</ProcessImage>
</ApplicationProcess>
